"""The tables of docs/performance.md, which `tools.report_performance` runs."""
