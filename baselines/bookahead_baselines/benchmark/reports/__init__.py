"""Showing a document of results to people.

`_tables` makes rows of text, under which `_notes` says what a reader must know to read them
rightly. `_frontier` draws service against idle drivers. `_explanation` splits an agent's difference
from a reference by kind of cost, by time and by region, and `_maps` draws that. `_files` writes all
of these as Markdown, HTML, CSV and PNG, and the command prints the main tables in the terminal.
"""
