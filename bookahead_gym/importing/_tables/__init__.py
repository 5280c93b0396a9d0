"""From a file or a data frame to a table of cells. Nothing here knows what a trip is.

`files` opens files and archives within limits. `rows` reads text files and workbooks, and
`table` puts one interface over those, Parquet files and data frames. `cells` reads a column as
labels, numbers or flags, and `conditions` tests it.
"""
