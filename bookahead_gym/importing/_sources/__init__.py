"""From a table to a source: a table of trips whose columns and conventions are known.

`layout` finds each role's column in a header. `source` settles the rest from the first rows, and
`questions` asks what those leave open. `statuses` finds rows that may be no rides at all.
"""
