"""Device downloads: `vendors/` declares the layouts, and the rest is one path from any of them to decisions."""
