"""Predictive coding of a block, without loss or within a bound. It may import no other stage."""
