"""Results as records, tables and pages."""
