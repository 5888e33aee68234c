"""Reads recordings as people save them: text -> fields -> named columns -> numbers -> steps."""
