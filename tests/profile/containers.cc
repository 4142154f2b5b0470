// Leaks through the standard library's containers.
#include <string>
#include <vector>

__attribute__((noinline)) void leak_vector(std::vector<long> &numbers) {
  for (long i = 0; i < 1 << 20; i++) numbers.push_back(i);  // the vector's line
}

__attribute__((noinline)) void leak_string(std::string &text) {
  for (int i = 0; i < 1 << 18; i++) text.append("sixteen letters.");  // the string's line
}

__attribute__((noinline)) void leak_reserved(std::vector<int> &numbers) {
  numbers.reserve(1 << 20);  // the reserved line
  numbers.push_back(1);
}

int main() {
  leak_vector(*new std::vector<long>);
  leak_string(*new std::string);
  leak_reserved(*new std::vector<int>);
}
