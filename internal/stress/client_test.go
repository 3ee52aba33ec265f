package stress

import (
	"bufio"
	"bytes"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net"
	"strconv"
	"strings"

	"github.com/warmshelf/warmshelf/internal/valuetest"
)

// A client returns its errors, so that any goroutine can have one.
type client struct {
	*net.TCPConn
	in    *bufio.Reader
	value []byte
}

func dial(addr string) (*client, error) {
	conn, err := net.DialTimeout("tcp", addr, patience)
	if err != nil {
		return nil, err
	}
	return &client{TCPConn: conn.(*net.TCPConn), in: bufio.NewReader(conn)}, nil
}

func (c *client) send(parts ...[]byte) error {
	_ = c.SetDeadline(deadline())
	_, err := (*net.Buffers)(&parts).WriteTo(c.TCPConn)
	return err
}

func (c *client) line() (string, error) {
	_ = c.SetDeadline(deadline())
	line, err := c.in.ReadString('\n')
	return strings.TrimSuffix(line, "\r\n"), err
}

// ask returns the first line of the reply.
func (c *client) ask(request string) (string, error) {
	if err := c.send([]byte(request)); err != nil {
		return "", err
	}
	return c.line()
}

func (c *client) expect(want string) error {
	if got, err := c.line(); err != nil {
		return fmt.Errorf("waiting for %q: %w", want, err)
	} else if got != want {
		return fmt.Errorf("got %.100q, want %q", got, want)
	}
	return nil
}

// sync returns when the server has carried out all that was sent.
func (c *client) sync() error {
	if err := c.send([]byte("mn\r\n")); err != nil {
		return err
	}
	return c.expect("MN")
}

func (c *client) set(key string, ttl int, value []byte) error {
	if err := c.send(fmt.Appendf(nil, "set %s 0 %d %d\r\n", key, ttl, len(value)), value, []byte("\r\n")); err != nil {
		return err
	}
	return c.expect("STORED")
}

// get returns nil for a miss. The value is good until the next call.
func (c *client) get(key string) (value []byte, token uint64, err error) {
	if err := c.send([]byte("gets " + key + "\r\n")); err != nil {
		return nil, 0, err
	}
	return c.receive(key)
}

// receive reads the reply to a gets of one key.
func (c *client) receive(key string) (value []byte, token uint64, err error) {
	line, err := c.line()
	if err != nil || line == "END" {
		return nil, 0, err
	}
	numbers, named := strings.CutPrefix(line, "VALUE "+key+" 0 ")
	sizeText, tokenText, _ := strings.Cut(numbers, " ")
	size, sizeErr := strconv.Atoi(sizeText)
	token, err = strconv.ParseUint(tokenText, 10, 64)
	if !named || sizeErr != nil || err != nil {
		return nil, 0, fmt.Errorf("gets %s: got %.100q", key, line)
	}
	if cap(c.value) < size+2 {
		c.value = make([]byte, size+2)
	}
	value = c.value[:size+2]
	if _, err := io.ReadFull(c.in, value); err != nil {
		return nil, 0, err
	}
	if string(value[size:]) != "\r\n" {
		return nil, 0, fmt.Errorf("gets %s: the value ends in %q", key, value[size:])
	}
	return value[:size], token, c.expect("END")
}

func (c *client) expectValue(key string, want []byte) error {
	got, _, err := c.get(key)
	if err == nil && !bytes.Equal(got, want) {
		return fmt.Errorf("%s: got %d bytes %.40q, want %d bytes %.40q", key, len(got), got, len(want), want)
	}
	return err
}

func (c *client) roundTrip(key string, version, size int) error {
	value := makeValue(key, version, size)
	if err := c.set(key, 0, value); err != nil {
		return fmt.Errorf("set of %d bytes: %w", size, err)
	}
	return c.expectValue(key, value)
}

// fill stores a version of the keys numbered from 0 to count-1.
func (c *client) fill(count, version, size int) error {
	var batch []byte
	for i := range count {
		value := makeValue(numberedKey(i), version, size)
		batch = fmt.Appendf(batch, "set %s 0 0 %d noreply\r\n%s\r\n", numberedKey(i), len(value), value)
		if len(batch) > mib/4 || i == count-1 {
			if err := c.send(batch); err != nil {
				return err
			}
			batch = batch[:0]
		}
	}
	return c.sync()
}

func numberedKey(i int) string { return "key" + strconv.Itoa(i) }

var noise = func() []byte {
	b := make([]byte, 2*mib)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}()

// From this version on most values can be compressed, and their schema keeps changing.
const firstTextVersion, versionsPerSchema = 1_000_000, 100

// makeValue begins with its arguments, and the rest follows from them. So a reader can tell
// a whole value from a torn, shifted or foreign one. A tiny size is exceeded.
func makeValue(key string, version, size int) []byte {
	value := fmt.Appendf(make([]byte, 0, size), "%s %d %d ", key, version, size)
	if version >= firstTextVersion && version%4 != 0 {
		return valuetest.Append(value, version/versionsPerSchema, uint64(crc32.ChecksumIEEE(value)), max(0, size-len(value)))
	}
	return append(value, noise[crc32.ChecksumIEEE(value)%mib:][:max(0, size-len(value))]...)
}

// versionOf checks a value that makeValue made.
func versionOf(key string, value []byte) (int, error) {
	if fields := bytes.SplitN(value, []byte(" "), 4); len(fields) == 4 {
		version, _ := strconv.Atoi(string(fields[1]))
		size, _ := strconv.Atoi(string(fields[2]))
		if size >= 0 && size <= len(value) && bytes.Equal(value, makeValue(key, version, size)) {
			return version, nil
		}
	}
	return 0, fmt.Errorf("%s has a damaged value of %d bytes: %.60q", key, len(value), value)
}
