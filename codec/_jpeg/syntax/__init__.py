"""A JPEG's own syntax (ITU-T T.81). It reads strangers' files, and may import no other stage."""
