"""Light curves from joint fits that were saved in format 1. Nothing is fitted here.

Such a file holds another model than today's, and must keep giving the numbers that it gave when it was saved.
So this folder does not change; tests/released holds it to them.
"""
