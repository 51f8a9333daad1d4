"""The one table reader, for delimited text, workbooks and data frames; and writing CSV files."""
