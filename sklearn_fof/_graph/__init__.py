"""Turn links between points into results: a union-find, minimum spanning trees and labels."""
