"""The spec of a data set: a distribution over scenarios, written in TOML."""
