"""All that knows of insulin. It plugs into the packages beneath it, none of which imports it."""
