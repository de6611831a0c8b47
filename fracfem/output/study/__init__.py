"""The table and the plot of a study."""
