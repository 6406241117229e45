"""Recordings that are not text tables: workbooks, Parquet, LAS and COMTRADE.

Each format gives its table as rows of text cells, so that headers, units, times and qualities are read in one
way for all. The libraries are the extra `files`, and a format's module is imported only when it is needed.
"""
