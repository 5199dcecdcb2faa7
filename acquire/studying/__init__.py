"""The inputs of a study of many sites: `inputs` gathers them, and `site_table` and `gain_table` read users' tables."""
