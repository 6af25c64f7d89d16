"""Study files: what they say, the panel that they build, their downloads and their drafts."""
