"""The context model for a JPEG's levels. It may import `syntax`."""
