"""The suite of a benchmark: cases written in TOML, each with scenarios for every seed."""
