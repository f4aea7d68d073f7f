"""What a reader may pass over, and what betrays a damaged file or a second operator.

`titles` and `footers` judge the lines above and below an operator, with the help of `prose`. `joins` judges
the signs within a sum, `repeats` the terms that come twice, and `columns` the columns of a table.
"""
