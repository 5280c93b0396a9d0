"""From a file or a data frame to a table of cells. Nothing here knows what a trip is.

`file_types` tells what a file holds from its first bytes. `archives` unpacks zip and gzip files,
and `workbooks` turns each Excel sheet into CSV. `delimited` finds the encoding, separator and
header of text, with help from `code_pages`. `table` puts one interface, `Table`, over text, Parquet
and data frames, and yields their rows in batches. `cells` then reads a column of a batch as labels,
numbers or flags, and `weights` sums up rows that each stand for several rides.
"""
