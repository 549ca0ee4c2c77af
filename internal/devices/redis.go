package devices

import (
	"context"
	"log/slog"
	"strings"
	"sync"

	"github.com/valkey-io/valkey-go"

	"github.com/countersign/countersign/internal/config"
	"github.com/countersign/countersign/internal/valkeyconn"
)

// redis keeps each record under PREFIX:device:NAME, for ever.
type redis struct {
	conn    *valkeyconn.Conn
	prefix  string
	log     *slog.Logger
	audited sync.Once
}

func openRedis(ctx context.Context, c config.Redis, log *slog.Logger) (*redis, error) {
	conn, err := valkeyconn.New(c)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, conn.Close)
	return &redis{conn: conn, prefix: c.Prefix + ":device:", log: log}, nil
}

func (r *redis) client(ctx context.Context) (valkey.Client, error) {
	client, err := r.conn.Connect()
	if err != nil {
		return nil, err
	}
	r.audited.Do(func() {
		for address, info := range valkeyconn.Info(ctx, client, "default") {
			if info["aof_enabled"] == "0" || strings.HasPrefix(info["maxmemory_policy"], "allkeys") {
				r.log.Warn("Redis can lose device keys; set appendonly yes, appendfsync always and maxmemory-policy noeviction", "address", address)
			}
		}
	})
	return client, nil
}

func (r *redis) get(ctx context.Context, name string) ([]byte, error) {
	c, err := r.client(ctx)
	if err != nil {
		return nil, err
	}
	data, err := c.Do(ctx, c.B().Get().Key(r.prefix+name).Build()).AsBytes()
	if valkey.IsValkeyNil(err) {
		err = ErrUnknown
	}
	return data, err
}

func (r *redis) put(ctx context.Context, name string, record []byte) error {
	c, err := r.client(ctx)
	if err != nil {
		return err
	}
	return c.Do(ctx, c.B().Set().Key(r.prefix+name).Value(string(record)).Build()).Error()
}

func (r *redis) delete(ctx context.Context, name string) error {
	c, err := r.client(ctx)
	if err != nil {
		return err
	}
	n, err := c.Do(ctx, c.B().Del().Key(r.prefix+name).Build()).AsInt64()
	if err == nil && n == 0 {
		err = ErrUnknown
	}
	return err
}

func (r *redis) each(ctx context.Context, visit func(string, []byte) error) error {
	c, err := r.client(ctx)
	if err != nil {
		return err
	}
	seen := map[string]bool{} // a scan may repeat a key, and so do replicas
	for _, node := range c.Nodes() {
		for page, first := (valkey.ScanEntry{}), true; first || page.Cursor != 0; first = false {
			if page, err = node.Do(ctx, node.B().Scan().Cursor(page.Cursor).Match(r.prefix+"*").Count(1000).Build()).AsScanEntry(); err != nil {
				return err
			}
			records, err := valkey.MGet(c, ctx, page.Elements)
			if err != nil {
				return err
			}
			for key, reply := range records {
				if data, err := reply.AsBytes(); err == nil && !seen[key] {
					if seen[key], err = true, visit(key, data); err != nil {
						return err
					}
				}
			}
		}
	}
	return nil
}
