"""The options that commands share, and how they are parsed and shown."""
