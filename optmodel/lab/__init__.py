"""The teaching lab: pictures, comparisons and exercises. docs/lab.md describes it."""
