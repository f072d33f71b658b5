"""The audio formats that are written, and what each loses of a stream's metadata."""

from __future__ import annotations

from subband._media.metadata import missing_titles
from subband._values.signals import Sound

# The module of `containers` that writes each.
SOUND_FORMATS = {
    ".wav": "wav",
    ".flac": "flac",
    ".aif": "aiff",
    ".aiff": "aiff",
    ".au": "au",
    ".caf": "caf",
    ".w64": "w64",
    ".rf64": "wav",
    ".ogg": "ogg",
    ".opus": "ogg",
    ".mp3": "mpeg",
}


def lost_entries(sound: Sound, *held: str) -> list[str]:
    """The titles of the sound's entries, but for its tags and those that the format has `held`."""
    return missing_titles(sound.metadata, ("tags", *held))


def lost_tags(names: list[str]) -> list[str]:
    return [f"the tags {', '.join(names)}"] if names else []
