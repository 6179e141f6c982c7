// Command demo serves the demo page, the course app and a folder of videos on loopback. Run it with `make demo`.
package main

import (
	"flag"
	"fmt"
	"log"
	"mime"
	"net"
	"net/http"
	"os"
	"time"
)

func main() {
	port := flag.Int("port", 8080, "the page's port, or 0 for any that is free; the course app takes the next")
	media := flag.String("media", "demo/media", "the folder of videos")
	flag.Parse()
	log.SetFlags(0)

	videos, err := os.OpenRoot(*media)
	if err != nil {
		log.Fatalf("The media folder cannot be opened: %v", err)
	}
	page, course := listen(*port), listen(nextPort(*port))
	fmt.Printf("The demo is at %s\nThe course app is at %s\n", urlOf(page), urlOf(course))
	_ = mime.AddExtensionType(".vtt", "text/vtt")
	var connection link
	go serve(course, courseRoutes(library{os.DirFS("demo/media")}, &connection))
	serve(page, routes(library{videos.FS()}, &connection, urlOf(course)))
}

// nextPort leaves 0, which asks for any free port, as it is.
func nextPort(port int) int {
	if port == 0 {
		return 0
	}
	return port + 1
}

func listen(port int) net.Listener {
	listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
	if err != nil {
		log.Fatalf("%v. The demo takes two ports in a row. Choose the first with `make demo PORT=…`.", err)
	}
	return listener
}

func urlOf(listener net.Listener) string {
	return fmt.Sprintf("http://localhost:%d/", listener.Addr().(*net.TCPAddr).Port)
}

func serve(listener net.Listener, handler http.Handler) {
	server := http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second}
	log.Fatal(server.Serve(listener))
}

func serveFile(name string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { http.ServeFile(w, r, name) }
}

func routes(videos library, connection *link, courseURL string) http.Handler {
	mux := http.NewServeMux()
	for pattern, file := range map[string]string{
		"/{$}": "demo/page/index.html", "/style.css": "demo/page/style.css",
		"/main.js": ".build/demo/main.js", "/sw.js": ".build/demo/sw.js", "/range-cache.wasm": "dist/range-cache.wasm",
	} {
		mux.HandleFunc("GET "+pattern, serveFile(file))
	}
	mux.Handle("GET /course", http.RedirectHandler(courseURL, http.StatusFound))
	mux.HandleFunc("GET /api/library", videos.list)
	mux.HandleFunc("GET /api/link", connection.get)
	mux.HandleFunc("PUT /api/link/{mode}", connection.set)
	mux.HandleFunc("GET /media/{name...}", func(w http.ResponseWriter, r *http.Request) { videos.serve(w, r, connection) })
	return onlyLocalhost(mux)
}

func onlyLocalhost(handler http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// These may be the user's own files: no other site gets to them by pointing its name at us.
		if host, _, _ := net.SplitHostPort(r.Host); host != "localhost" && host != "127.0.0.1" {
			http.Error(w, "Open the demo as localhost.", http.StatusForbidden)
			return
		}
		w.Header().Set("Cache-Control", "no-cache")
		handler.ServeHTTP(w, r)
	})
}
