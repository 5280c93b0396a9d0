"""What the user is told about an import. Nothing here changes the scenario.

`checks` looks at the finished rides for signs that a file was misread. `report` holds the counts
and the notes, and `picture` draws the forecast against the recorded days.
"""
