package replay

import (
	"io/fs"
	"syscall"
	"time"
)

func bootText() string {
	id, _ := syscall.Sysctl("kern.bootsessionuuid")
	return id
}

func changedAt(info fs.FileInfo) time.Time {
	return time.Unix(info.Sys().(*syscall.Stat_t).Ctimespec.Unix())
}
