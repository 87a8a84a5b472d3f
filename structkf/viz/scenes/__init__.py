"""What each picture shows, apart from the library that draws it."""
