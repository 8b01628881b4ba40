package pipe

import "os"

// HungUp reports false: here the end of a pipe shows only on reading.
func HungUp(*os.File) bool { return false }
