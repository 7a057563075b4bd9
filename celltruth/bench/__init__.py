"""The bench: it runs observers on suites of cases, scores them and writes a report."""
