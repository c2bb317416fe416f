"""The shipped models, tables and experiment files."""
