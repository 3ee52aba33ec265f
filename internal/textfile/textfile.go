// Package textfile reads the small files that people write by hand, in whichever way their editor saved them.
// Its errors leave out the path, which the caller gives together with the option that named it.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/warmshelf/warmshelf/internal/identity"
)

const (
	maxSize       = 16 << 20
	byteOrderMark = "\uFEFF"
)

// UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
var markedEncodings = []struct {
	mark     string
	encoding encoding.Encoding
}{
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
}

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// ReadBytes returns a file's content as it is. The file may be a pipe.
func ReadBytes(path string) ([]byte, error) {
	file, err := identity.Either(func() (*os.File, error) { return os.Open(path) })
	if err != nil {
		return nil, withoutPath(err)
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxSize+1))
	if len(content) > maxSize {
		return nil, fmt.Errorf("larger than %d MiB", maxSize>>20)
	}
	return content, withoutPath(err)
}

func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

// ReadLines returns the Lines of a file.
func ReadLines(path string) ([]string, error) {
	content, err := ReadBytes(path)
	if err != nil {
		return nil, err
	}
	return Lines(content)
}

// Lines decodes content as its byte-order mark says, and splits it at line ends of any kind.
// Without a mark the bytes stay as they are, since that is how a client will send a password.
// The last line is empty if the content ends with a line end.
func Lines(content []byte) ([]string, error) {
	for _, marked := range markedEncodings {
		if bytes.HasPrefix(content, []byte(marked.mark)) {
			decoded, err := marked.encoding.NewDecoder().Bytes(content)
			if err != nil {
				return nil, err
			}
			content = decoded
			break
		}
	}
	if bytes.IndexByte(content, 0) >= 0 {
		return nil, ErrNUL
	}
	lines := strings.Split(lineEnds.Replace(string(content)), "\n")
	for i, line := range lines {
		lines[i] = strings.TrimLeft(line, byteOrderMark) // files joined with cat have a mark in the middle
	}
	return lines, nil
}

// ErrNUL is most often a sign of UTF-16 without a byte-order mark.
var ErrNUL = errors.New("holds NUL bytes; save it as UTF-8 text")
