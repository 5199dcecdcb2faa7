"""A study of many sites as people read it: `tables` for the terminal and the page, and `page` for the page itself."""
