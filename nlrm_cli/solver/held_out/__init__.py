"""Quick fits that are judged on entries hidden from them."""
