//go:build !linux && !darwin

package replay

import (
	"errors"
	"io/fs"
	"os"
	"time"
)

// Here a table lies on Go's heap, and cannot be kept on disk.

var errSystem = errors.New("it needs Linux or macOS")

func mapMemory(int) ([]byte, error)                { return nil, errSystem }
func mapFile(*os.File, int64, int) ([]byte, error) { return nil, errSystem }
func unmap([]byte)                                 {}
func lockFolder(string) (*os.File, error)          { return nil, errSystem }
func inodeOf(fs.FileInfo) uint64                   { return 0 }
func bootID() (id [16]byte)                        { return id }
func changedAt(fs.FileInfo) time.Time              { return time.Time{} }
