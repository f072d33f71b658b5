"""The suites on sound: music, speech with its pauses, and attacks, each beside Opus."""
