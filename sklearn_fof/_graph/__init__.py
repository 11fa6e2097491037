"""Turn linked pairs of points into a union-find, minimum spanning trees and group labels."""
