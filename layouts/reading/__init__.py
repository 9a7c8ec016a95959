"""Users' layouts as polygons. layout_file.py is the way in; each format yields the cells of hierarchy.py."""
