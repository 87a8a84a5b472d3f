"""The cases of the five papers, rerun with these filters. See docs/methods/papers.md."""
