"""VTK files, tables and plots."""
