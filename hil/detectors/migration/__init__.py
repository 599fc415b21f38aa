"""The paper's family: tests of two adjacent cells for a target that migrates between them."""
