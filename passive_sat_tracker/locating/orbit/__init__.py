"""The `orbit` method. docs/methods.md gives the outline; each module states its own part."""
