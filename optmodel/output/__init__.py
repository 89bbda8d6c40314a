"""What results are written with: safe files, charts in SVG, and workbooks."""
