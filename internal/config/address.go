package config

import (
	"fmt"
	"net"
	"strconv"
	"strings"
)

// An Address is a TCP address or a Unix socket, as net.Listen takes them.
type Address struct {
	Network, Address string
}

// UnmarshalText reads host:port, unix:///absolute/path or unix:relative/path.
func (a *Address) UnmarshalText(text []byte) error {
	if path, ok := strings.CutPrefix(string(text), "unix:"); ok {
		if path = strings.TrimPrefix(path, "//"); path != "" {
			*a = Address{"unix", path}
			return nil
		}
	}
	_, port, err := net.SplitHostPort(string(text))
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return fmt.Errorf("%q is not an address such as 127.0.0.1:9191 or unix:///run/countersign.sock", text)
	}
	*a = Address{"tcp", string(text)}
	return nil
}

func (a Address) String() string {
	if a.Network == "unix" {
		return "unix://" + a.Address
	}
	return a.Address
}

func (a Address) anyPort() bool { return a.Network == "tcp" && strings.HasSuffix(a.Address, ":0") }
