//go:build linux || darwin

package replay

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"
	"time"
)

func mapMemory(size int) ([]byte, error) {
	return syscall.Mmap(-1, 0, size, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
}

func mapFile(f *os.File, at int64, size int) ([]byte, error) {
	memory, err := syscall.Mmap(int(f.Fd()), at, size, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_SHARED)
	if err != nil {
		return nil, &fs.PathError{Op: "mmap", Path: f.Name(), Err: err}
	}
	return memory, nil
}

func unmap(memory []byte) { _ = syscall.Munmap(memory) } // it fails only for nil

// lockFolder uses no file, which somebody would take for stale and remove. It waits
// a moment, in which a process that has been killed lets go.
func lockFolder(path string) (*os.File, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	for range 50 {
		if err = syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); !errors.Is(err, syscall.EWOULDBLOCK) {
			break
		}
		time.Sleep(10 * time.Millisecond)
	}
	switch {
	case err == nil:
		return f, nil
	case errors.Is(err, syscall.EWOULDBLOCK):
		err = fmt.Errorf("another process is using %s; give each replica a folder of its own", path)
	default:
		err = &fs.PathError{Op: "lock", Path: path, Err: err}
	}
	return nil, errors.Join(err, f.Close())
}

func inodeOf(info fs.FileInfo) uint64 { return info.Sys().(*syscall.Stat_t).Ino }

// bootID returns what changes when the machine starts, or else zeros.
func bootID() (id [16]byte) {
	if text := bootText(); text != "" {
		sum := sha256.Sum256([]byte(text))
		id = [16]byte(sum[:])
	}
	return id
}
