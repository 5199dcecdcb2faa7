"""The recording: one SQLite file. docs/recording.md describes the format."""
