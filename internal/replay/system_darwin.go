package replay

import "syscall"

func bootText() string {
	id, _ := syscall.Sysctl("kern.bootsessionuuid")
	return id
}
