"""The embedded broker, and a story of planted drift for a real worker to find."""
