"""Where one map, or a recipe, lies on another map."""
