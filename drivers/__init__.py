"""Field devices and measurement inputs. Nothing here knows grid mathematics."""
