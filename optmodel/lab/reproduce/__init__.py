"""The main tables of the five dissertations, rerun. docs/comparing.md describes the page."""
