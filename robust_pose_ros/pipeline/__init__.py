"""The whole localizer as one object, which `replay` and other people's programs both drive."""
