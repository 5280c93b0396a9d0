"""From a table to a source: a table of trips whose columns and conventions are known.

A role is what a column means to the importer, such as `start` or `origin`. `layouts` finds each
role's column from the header, `date_columns` finds the dates that go with bare times of day,
`statuses` finds columns that may mark cancelled orders, and `counts` finds and reads those that
count rides. `source` combines these with a sample of rows to settle the units, the order of day and
month, the clock and the rounding.
"""
