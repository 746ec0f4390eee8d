"""From a file to one series of demand. `reader.py` joins the steps, which go in this order:

request.py   what the user asked for
table/       from bytes to cells; sources.py makes one sheet of any file or pandas object
dates/       from cells to dates
roles.py     which column holds what
rows/        from rows to a series
"""
