"""The one door for users' data: tables in, checked arrays out. Internal.

Every message about bad data is written here, and the rest of the package trusts what
comes through.
"""
